/**
 * One worker's copy of the model, and the ops and the handler by which a round replaces it.
 *
 * <p>A collective writes its result to a copy, which replaces the variables only if the round
 * succeeds. For a plain variable in host memory the kernel does the replacing itself, from memory
 * that it keeps between rounds. A resource variable, one on another device, or one that a transform
 * touches gets an output and an assignment instead. {@code Placement} works out each variable's
 * device, and {@code Bucket} packs those of a device into one tensor.
 *
 * <h2>Several training ops</h2>
 *
 * <p>Each op has its own {@code Replica}, counter, communicator and option variables, so any may
 * run alone or with others. No op can wait for another, which may not be in the run. What they
 * share is therefore decided from values that are read at the start of a run:
 *
 * <ul>
 *   <li>{@code StepCount}, for the ops of one optimizer, settles the count that loops, schedules
 *       and checkpoints go by.
 *   <li>{@code GraphStart}, for all ops of a graph, settles which variables have yet to start
 *       equal, and who may set them.
 *   <li>{@code SharedStatistics}, for the ops that have one statistic, settles whose rounds assign
 *       it.
 * </ul>
 */
@NullMarked
package io.flotilla.internal.replica;

import org.jspecify.annotations.NullMarked;
