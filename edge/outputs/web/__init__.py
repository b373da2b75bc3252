"""The live page: what it knows, who may see it, and its server."""
