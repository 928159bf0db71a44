"""What the searches share to keep their results independent of the machine."""

# Searches run in this many streams whatever the number of threads, so results do not vary.
STREAMS = 2
