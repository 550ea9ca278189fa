/**
 * Several links to one peer that act as one, to use more than one core, receive queue and path.
 *
 * <p>A <em>lane</em> is a whole instance of the transport, with its own sockets. A link is
 * <em>striped</em>: the sender numbers its messages and deals them to the lanes that have room, and
 * the receiver takes them in order. Its <em>width</em> is the number of lanes that it uses.
 *
 * <p>A link starts on one lane. The receiver, which alone sees the throughput, asks for another
 * width over a link that runs the other way. {@link
 * io.flotilla.transport.internal.lanes.WidthControl} decides, and touches no socket or clock.
 */
@NullMarked
package io.flotilla.transport.internal.lanes;

import org.jspecify.annotations.NullMarked;
