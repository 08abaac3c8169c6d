"""Runs the real server and talks to it from outside, as operators and devices do.

The devices are written from the specifications on top of aiocoap, and share no code with the server.
"""
