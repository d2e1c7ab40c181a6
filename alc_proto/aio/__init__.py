"""The asyncio face of the cores, and the impairment proxy."""
