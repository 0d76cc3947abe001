config:
  environments:keep: 3 days
  environments:premake: 2 days
  environments:onDelete: drop
