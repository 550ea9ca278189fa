/** The {@code aeron} and {@code aeron-udp} transports. A message is one datagram. */
@NullMarked
package io.flotilla.transport.internal.aeron;

import org.jspecify.annotations.NullMarked;
