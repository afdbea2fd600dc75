"""The undominated ways to equip each module, found from the components up."""
