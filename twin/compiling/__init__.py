"""Running the model's functions either as plain Python or as machine code.

Such a function is an ordinary one, marked `@compilable`. Called from Python, it is plain Python, so
a debugger can step through it. A *kernel* is an entry from Python into machine code: numba compiles
the kernel's function together with every compilable function that it calls.

    kernels.py       When to run plain Python, and when to load or compile machine code.
    arrays.py        The records and the bundles of arrays that compilable functions work on.
    arithmetic.py    Powers and logarithms that give the same bits either way.
    call_graph.py    What a kernel calls, and a digest that changes only if that code does.
    cache.py         Machine code on disk.
    numba_types.py   Teaches numba about bundles, through its public extension interface.
    machine_code.py  Compiles and loads. No other file uses numba's private parts.

Only the last two import numba, so a command that needs no machine code never imports it.
"""
