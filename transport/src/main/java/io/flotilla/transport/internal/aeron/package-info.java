/**
 * The {@code aeron} and {@code aeron-udp} transports.
 *
 * <p>A message is cut into frames that each fit a datagram. The embedded driver is told that a
 * datagram holds dozens of them, so it hands {@link io.flotilla.transport.internal.aeron.Streams}'
 * endpoints a whole batch at a time, and they pass it to the kernel in one system call.
 *
 * <p>Between two embedded drivers a stream is also <em>acknowledged</em>. The sender numbers its
 * frames in the header's reserved value, and the receiver answers in the application feedback of
 * its status messages. Aeron's protocol leaves both fields to the application. With an external
 * driver at either end, Aeron's fixed window and its NAKs do the work instead.
 *
 * <p>An acknowledged stream heals beneath its messages. The log keeps each frame until it has
 * arrived, so {@link io.flotilla.transport.internal.aeron.Carriers} can change the way that frames
 * take at any moment, even to a TCP connection, and no round needs to know.
 */
@NullMarked
package io.flotilla.transport.internal.aeron;

import org.jspecify.annotations.NullMarked;
