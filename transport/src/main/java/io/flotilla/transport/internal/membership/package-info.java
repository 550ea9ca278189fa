/**
 * Who is in the group and who takes part in each round: a state machine with no thread, socket or
 * clock of its own. docs/failures.md states its guarantees.
 *
 * <h2>The protocol</h2>
 *
 * <p>After a death or an arrival, the members agree on a new <em>generation</em> and repeat the
 * interrupted round. A generation must hold more than half of the one before, not counting members
 * that are known to have ended, and the lowest rank breaks a tie. Every message carries its round
 * and generation, so a worker that was dropped cannot affect a result. Time in which a worker was
 * itself kept from running does not count as the others' silence.
 *
 * <p>No round or barrier goes on without a member until it is known whether that finished or
 * crashed. In an elastic job nobody keeps an all-reduce's result until all have it, which costs one
 * more tiny all-reduce. If one survivor kept the result, all do.
 *
 * <p>A rank that has yet to join a growing job is named in a warning, and among the departures.
 *
 * <h2>Gossip</h2>
 *
 * <p>A missing neighbour's weight goes to the worker itself, which keeps the matrix symmetric and
 * stochastic. A worker whose neighbour dies in mid-round keeps its own values for that round. A
 * newcomer waits until one of its neighbours is in. A worker may hear of a distant one's goodbye
 * some rounds late, so shares of the data that are dealt in between can overlap.
 *
 * <p>The job fails if deaths disconnect the topology, or if those that begin it cannot all reach
 * each other. Workers that have run out of steps may cut it too, which earns a warning. If they
 * have left, the job fails once the parts have trained apart for more than 8 rounds and a tenth of
 * all rounds so far.
 *
 * <h2>Threads</h2>
 *
 * <p>The membership is the only state that the control thread shares with the others. {@code
 * MembershipMonitor} owns its lock, and {@code RoundMonitor}, {@code SaveLedger} and {@code
 * StopAgreement} each do one job under it. A polling thread reads a counter of changes without the
 * lock, and takes the lock only when the counter has moved.
 *
 * <h2>Tests</h2>
 *
 * <p>A seeded simulation runs this same code through crashes, pauses, partitions, rejoins and
 * growth, on up to 64 workers. It checks that no job hangs, that all-reduce leaves one group with
 * equal bits, and that survivors gossip with each other both ways or not at all. CI runs 1,000
 * seeds of each. For more:
 *
 * <pre>
 * mvn -pl transport test -Dtest=MembershipTest -DexcludedGroups= -Dsimulation.seeds=100000
 * </pre>
 *
 * <p>A second test draws whole lives of a job, with real TensorFlow and workers as threads. A life
 * has several runs of one to three workers, each with some strategy, uneven steps, saves to shared
 * or separate directories, and one of six endings. Every weight is compared with a plain
 * calculation, and every restore with the last good checkpoint. CI runs 120 lives. For more:
 *
 * <pre>
 * mvn -pl strategy -am test -Dtest=LivesTest -Dsurefire.failIfNoSpecifiedTests=false \
 *     -DexcludedGroups= -Dlives=5000
 * </pre>
 */
@NullMarked
package io.flotilla.transport.internal.membership;

import org.jspecify.annotations.NullMarked;
