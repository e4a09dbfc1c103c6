"""The methods, each written against one operation: apply this to every shard, and sum."""
