"""Long calculations, queued as rows and run by a worker in processes of their own."""
