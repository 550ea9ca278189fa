/**
 * Addresses, ports and paths: where a worker listens, and what the way to a peer carries.
 *
 * <p>A host is one network namespace of one running kernel, so machines behind one NAT address are
 * different hosts. Outside Linux, the address that a worker binds and its network card decide. On
 * loopback each advertised name is a host, so that one machine can stand in for several. Shared
 * memory, the order of the ring, the hierarchy and the counted local rank all follow from this.
 *
 * <p>When a link opens, a probe finds the longest datagram that its path carries, and the round
 * trip. The round trip sets the length of Aeron's terms, so that half a term holds what 10 Gbit/s
 * puts in flight. A term is 512 KB within a host, 1 MB up to 0.2 ms, 8 MB at 2 ms, and 32 MB from 7
 * ms on. Beyond a term of 2 MB, a log takes at most a sixteenth of the space that is free at either
 * end.
 */
@NullMarked
package io.flotilla.transport.internal.net;

import org.jspecify.annotations.NullMarked;
