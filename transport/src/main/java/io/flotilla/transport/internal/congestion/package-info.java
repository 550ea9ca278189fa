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
 *
 * <h2>Loss</h2>
 *
 * <p>Aeron's own NAKs repair one gap at a time, and its congestion control backs off on any loss.
 * Here the sender repairs any number of gaps in one round trip, and sends each lost frame about
 * once. It learns how much a path reorders. In an outage it sends one probe about every quarter of
 * a second.
 *
 * <h2>The window</h2>
 *
 * <p>A new link starts with 32 datagrams. The sender paces its window over the round trip, and
 * keeps it through the pauses between rounds. What it sees decides the rest:
 *
 * <ul>
 *   <li>With no queue on the way out, the window grows: fast on a new link, and otherwise by a
 *       share that doubles every three round trips.
 *   <li>With a queue, it grows as slowly as TCP's.
 *   <li>On a loss while there is a queue, or far more loss than the path has anyway, it shrinks by
 *       what drains the queue, from 5% to 30%.
 *   <li>On heavy loss with no queue, as behind a policer, it also shrinks by what was lost, down to
 *       one datagram in 250 ms. If halving it changes nothing, the loss is the path's own, and the
 *       window comes back.
 *   <li>If the queue is as long as before soon after a cut, as beside BBR, it comes back. For 20
 *       round trips it then grows by 4% in each, while under 9% is lost.
 *   <li>On any other loss it stays.
 * </ul>
 *
 * <p>The aim is an even share beside CUBIC, Linux's default TCP. Holding a share against BBR on a
 * short queue takes a few seconds and costs lost frames, and works less well where path and queue
 * hold only about a hundred datagrams. A policer costs lost frames too, most of all in the first
 * seconds if it allows a long burst on a long path.
 *
 * <h2>Healing</h2>
 *
 * <p>A link keeps what it has sent until that has arrived, so it can change its port, its datagram
 * length or its protocol with no round repeated. One that has stopped for 0.3 s sends pings, and
 * takes a remedy only when they prove it. So neither an outage nor a paused peer changes anything.
 * Each remedy is logged once, and {@code doctor} shows it.
 *
 * <ul>
 *   <li>If a NAT gives the flow a new source port, answers go to where the latest frame came from.
 *   <li>If the path drops long datagrams with no ICMP, the link goes on with the longest that
 *       passes, down to 512 bytes. It does not grow again.
 *   <li>If the path drops one flow and passes others, the link goes on from a new port, if one of
 *       {@code FLOTILLA_PORTS} is free.
 *   <li>If the path passes no UDP, from the start or from some moment on, a link of {@code aeron}
 *       goes over TCP for the rest of its life. That takes two to three seconds. A connection that
 *       breaks is made anew.
 * </ul>
 *
 * <p>A path that lets UDP through, but far more slowly than TCP, is not noticed.
 */
@NullMarked
package io.flotilla.transport.internal.congestion;

import org.jspecify.annotations.NullMarked;
