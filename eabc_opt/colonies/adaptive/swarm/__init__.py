"""Global search by populations."""
