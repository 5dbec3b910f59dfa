"""Laws, polynomial bases and adaptive least squares. Nothing here knows of meshes."""
