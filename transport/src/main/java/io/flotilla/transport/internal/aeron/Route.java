package io.flotilla.transport.internal.aeron;

/**
 * What was settled about one outbox from the probe of its path and the peer's address.
 *
 * @param datagram the longest UDP payload, which is also the longest frame
 * @param batch how many bytes of frames the driver sends in one turn
 * @param acknowledged whether both ends have an embedded driver
 */
record Route(
    int datagram,
    int batch,
    int termLength,
    long roundTripNs,
    int peerSocketBuffer,
    boolean acknowledged) {}
