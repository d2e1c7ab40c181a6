"""A two-way tunnel for UDP programs, on a connection.

    client ⇄ dialling end  ═ connection ═  serving end ⇄ service

The dialling end listens at one or more *ports*, and numbers each address that sends to one: a *client*.
The serving end has a service for each port's name, and a socket for each client, as a NAT has.

Each port is a lane named `udp/NAME`, on which a message is a client's number as a varint, then a datagram.
The serving end replies on a lane of that name, with the settings that it learns from the dialling end's.
If it has no service for a lane, it sends the lane's name on the default lane.
"""
