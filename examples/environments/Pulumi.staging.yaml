# Staging is restored from a snapshot of production, whose stack the tables then still name.
config:
  environments:keep: 30 days
  environments:grace: 1 day
  environments:takeOver: true
