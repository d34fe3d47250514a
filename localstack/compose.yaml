# LocalStack, for "make e2e ENDPOINT=http://127.0.0.1:4566". It needs Linux: the functions'
# containers share the host's network, so that they reach the stand-in on its loopback.
services:
  localstack:
    # The last version that needs no account. A later one needs LOCALSTACK_AUTH_TOKEN.
    image: localstack/localstack:${LOCALSTACK_VERSION:-4.14.0}
    network_mode: host
    environment:
      GATEWAY_LISTEN: 127.0.0.1:4566
      LAMBDA_DOCKER_NETWORK: host
      LOCALSTACK_AUTH_TOKEN: ${LOCALSTACK_AUTH_TOKEN:-}
      DISABLE_EVENTS: "1" # LocalStack sends no usage statistics.
      DNS_ADDRESS: "0" # LocalStack starts no DNS server.
    volumes:
      - /var/run/docker.sock:/var/run/docker.sock
