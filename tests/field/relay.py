"""`relay.py PORT PLANT_PORT`: a device's network interface, as a process that can be killed."""

import asyncio
import sys


async def pump(reader, writer):
    while data := await reader.read(1024):
        writer.write(data)
    writer.close()


async def main(port, plant_port):
    async def join(reader, writer):
        plant_reader, plant_writer = await asyncio.open_connection("127.0.0.1", plant_port)
        await asyncio.gather(pump(reader, plant_writer), pump(plant_reader, writer))

    server = await asyncio.start_server(join, "127.0.0.1", port)
    print(f"Listening on 127.0.0.1:{server.sockets[0].getsockname()[1]}", flush=True)
    await server.serve_forever()


if __name__ == "__main__":
    asyncio.run(main(*map(int, sys.argv[1:])))
