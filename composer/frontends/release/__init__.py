"""The steps of `anonymize`: the columns' roles, the groups, the released table, its recount."""
