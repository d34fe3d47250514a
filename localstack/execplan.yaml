# The configuration of "make local-deploy" and "make e2e". Tasks on the stand-in start in
# seconds, so the pools' times are far shorter than real ones could be.
name: execplan-emulated
aws:
  stack: emulated
  api: rest # the only kind of API Gateway that LocalStack's free plan has
  anonymous: true
  zones: 3
allownet: 127.0.0.0/8 # for a registry on this machine
offerlifetime: 1m
pools:
  - name: fargate
    cores: 16
    <<: &quick {lead: 15s, allowance: 40s, grace: 5s, teardown: 1m}
  - {name: gpu, family: G, cores: 16, <<: *quick}
  - {name: fpga, family: F, cores: 48, ami: ami-0123456789abcdef0, <<: *quick}
