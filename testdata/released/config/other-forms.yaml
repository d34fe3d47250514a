# A configuration that release 137cd3b accepts. It has the other spellings, short forms and special words of its keys.
# Do not edit it: internal/app/config/released_test.go checks that it keeps its meaning.
aws:
  anonymous: yes
  zones: 4

notebooks:
  image: images.example.org/team/lab
  tag: v4

pools:
  disk: 0

signin:
  tokens:
    issuer: portal
    audience: jobs
    keys: {kty: OKP, crv: Ed25519, x: jR9i4P6Pll3Axg7d2Wd1TjDWh51Auz11qY9DqQ0fhlU}

policy:
  - storage: 0
    pools: []
  - group: staff
    admin: no
    cores: unlimited
    accelerators: unlimited
    waiting: unlimited
    monthly: unlimited
    storage: unlimited
    rate: unlimited
    maxduration: unlimited
    pools: all
    images: all

federation:
  deadline: PT10S
  discover: true
  upstreams:
    - ivo://partner.example/planner
    - {url: "https://cpu.example", accelerators: none}
