"""Raw records in; ordered, validated samples out."""
