"""The least that a gRPC stream can cost: a server that sends each message straight back."""

from concurrent.futures import ThreadPoolExecutor

import grpc

METHOD = "/echo.Echo/Echo"


def main() -> None:
    echo: grpc.RpcMethodHandler[bytes, bytes]
    echo = grpc.stream_stream_rpc_method_handler(lambda requests, _: requests)
    handler = grpc.method_handlers_generic_handler("echo.Echo", {"Echo": echo})
    server = grpc.server(ThreadPoolExecutor(1), [handler])
    port = server.add_insecure_port("127.0.0.1:0")
    server.start()
    print(f"Echo listening on 127.0.0.1:{port}", flush=True)
    server.wait_for_termination()


if __name__ == "__main__":
    main()
