"""The engines that hold the units and match them: in memory, or inside a database."""
