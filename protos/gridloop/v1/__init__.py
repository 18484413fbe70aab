"""The gRPC contract: messages and service stubs generated from the .proto files here."""
