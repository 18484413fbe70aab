# Not in the paper: case II run by a rule that plans nothing ahead, which joint sizing cannot see.
extends: storage.yaml
name: Mine with wind and storage, under load following

ems: {strategy: load_following}
