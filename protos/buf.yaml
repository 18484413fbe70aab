version: v2
lint:
  use: [STANDARD, COMMENTS]
  ignore: [google]
  # Every long-running call returns the one standard Operation.
  ignore_only:
    RPC_REQUEST_RESPONSE_UNIQUE: [gridloop/v1/jobs.proto]
    RPC_RESPONSE_STANDARD_NAME: [gridloop/v1/jobs.proto]
breaking:
  use: [FILE]
  ignore: [google]
