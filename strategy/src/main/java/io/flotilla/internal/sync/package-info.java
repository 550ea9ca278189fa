/**
 * Makes workers equal outside rounds: at the first step, for a newcomer, and in synchronize.
 *
 * <p>{@code synchronize} is a barrier. Workers that come early wait, and the rest go on with their
 * rounds among themselves. A worker that has taken no step since the last barrier does not count in
 * the average, and every other counts once.
 *
 * <p>A newcomer's first step waits until the next round is applied, and ends with a peer's weights,
 * slots, step count and integer counters. With several training ops it first takes one turn of its
 * loop alone. After the next round, {@code optimizer.step(session)} then makes all workers
 * synchronize every op, and the newcomer gets the state of all. {@code worker.synchronize(session)}
 * lets it in too.
 */
@NullMarked
package io.flotilla.internal.sync;

import org.jspecify.annotations.NullMarked;
