/**
 * Finding the other workers, and carrying heartbeats and membership reports between them over TCP.
 * No model data passes here, so a heartbeat never queues behind a model. The page of {@link
 * io.flotilla.transport.internal} gives the wire format.
 *
 * <p>A worker has links to about 2 log<sub>2</sub> N peers, which pass its messages on, so no one
 * worker is needed once the group has formed. Rank 0 also keeps its link to every founder. Two hops
 * therefore reach anyone, even behind a firewall, but rank 0's traffic is what limits a job to 512
 * workers.
 *
 * <p>Heartbeats are from a third of a second to a second apart, the more the larger the job, and at
 * most a tenth of the timeout. A silent worker is given two more of them, so that an outage shorter
 * than the timeout is harmless.
 *
 * <h2>The rendezvous</h2>
 *
 * <p>A worker looks for its group at every address of {@code FLOTILLA_RENDEZVOUS}, and any worker
 * on a listed host listens there. When rank 0 dies, a survivor on its host takes the port over. If
 * rank 0 comes back under the same name, the survivors call it there, also if the name has a new
 * address. If it has begun a second group by then, that group fails.
 *
 * <p>Where a name has both IPv4 and IPv6 addresses, rank 0 listens at each that is its own. A
 * worker calls one that it has a route to, and the other kind if that stays silent. It then takes
 * the kind that got through. Workers that listen on different kinds reach each other if the sender
 * has a route.
 */
@NullMarked
package io.flotilla.transport.internal.control;

import org.jspecify.annotations.NullMarked;
