"""The adaptive colony. docs/adaptive.md explains it and credits its ideas."""
