# From the top of the repository: docker build -f docker/Dockerfile -t glpatch .
# The full Python image has the C compiler with which DOLFINx compiles forms. The wheel is for x86-64.
FROM python:3.12-bookworm

ENV GLPATCH_VENV=/opt/venv
COPY pyproject.toml README.md /opt/glpatch/
COPY scripts /opt/glpatch/scripts
COPY glpatch /opt/glpatch/glpatch
RUN PIP_NO_CACHE_DIR=1 /opt/glpatch/scripts/setup && useradd --uid 1000 glpatch

# Compiled forms go under HOME, which any user that --user names must be able to write to.
ENV PATH=/opt/venv/bin:$PATH HOME=/tmp
USER 1000
WORKDIR /data
CMD ["glpatch", "--help"]
