"""The kriging systems: many small ones in lockstep, or one large one."""
