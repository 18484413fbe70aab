# Case III: a tenth of each load can also be moved, at no cost.
extends: storage.yaml
name: Mine with wind, storage and demand response

loads: # paper: the share
  - {name: process, flexible: {share: 0.1, hours: 1}}
  - {name: heating, flexible: {share: 0.1, hours: 1}}
