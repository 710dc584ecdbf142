"""The rig and its links, and what every layer above shares: errors, files and compilation."""
