/**
 * Loss recovery and congestion control for a stream of datagrams. Nothing here touches a socket or
 * a clock: time is passed in, so the tests can run it over simulated links.
 *
 * <p>As in QUIC, every transmission of a frame has a number of its own, and the receiver
 * acknowledges numbers. The sender therefore knows exactly what was lost, however many gaps there
 * are, and how long each frame took. {@link io.flotilla.transport.internal.congestion.SendControl}
 * is the sender's side, and {@link io.flotilla.transport.internal.congestion.ReceivedFrames} the
 * receiver's. {@link io.flotilla.transport.internal.congestion.Mender} takes over when a stream
 * stops.
 */
@NullMarked
package io.flotilla.transport.internal.congestion;

import org.jspecify.annotations.NullMarked;
