/**
 * Distributed training for TensorFlow-Java. Every process of a job runs the same program, on its
 * own share of the data. Each takes steps on its own copy of the model, and every few steps all
 * average their copies in a <i>round</i>.
 *
 * <pre>{@code
 * Worker.run(worker -> {
 *   Optimizer optimizer = new LocalMomentum(graph, 0.01f, 0.9f); // In place of Momentum.
 *   Op train = optimizer.minimize(loss);
 *   try (Session session = new Session(graph)) {
 *     for (int step = 0; step < 1000; step++) {
 *       session.run(train); // Feed this worker's next batch.
 *     }
 *     worker.synchronize(session); // Every worker now holds the same model.
 *   }
 * });
 * }</pre>
 *
 * <h2>Where to look</h2>
 *
 * <ul>
 *   <li><b>To join a job</b>, use {@link io.flotilla.Worker}. It knows its rank, and shares your
 *       own values with the others. {@link io.flotilla.Devices} gives it a GPU.
 *   <li><b>To train a graph</b>, use {@link io.flotilla.LocalMomentum} or {@link
 *       io.flotilla.LocalAdam}, with a {@link io.flotilla.Schedule} for the learning rate, or put
 *       any stock optimizer in a {@link io.flotilla.LocalWrapper}. {@link
 *       io.flotilla.LocalOptimizer} says what they have in common.
 *   <li><b>To train a model from Python</b>, use {@link io.flotilla.KerasModel}, or {@link
 *       io.flotilla.LocalStep} for any other that has its own training step. {@link
 *       io.flotilla.Trainable} is what your loop asks of a step or an optimizer.
 *   <li><b>To choose what is averaged, when and with whom</b>, see {@link io.flotilla.Role}, {@link
 *       io.flotilla.Strategy} and {@link io.flotilla.Topology}. {@link io.flotilla.Plan} computes
 *       what the theory allows.
 *   <li><b>To divide the data</b>, use a {@link io.flotilla.Sampler}, or the plainer {@link
 *       io.flotilla.Shards}.
 *   <li><b>To save and to serve</b>, use {@link io.flotilla.Checkpoints} and {@link
 *       io.flotilla.SavedModels}.
 *   <li><b>To have the loop written for you</b>, with validation, checkpoints and early stopping,
 *       use {@link io.flotilla.Trainer}.
 *   <li><b>To watch a run</b>, read a {@link io.flotilla.Snapshot}, or listen for each {@link
 *       io.flotilla.Round}.
 * </ul>
 *
 * <h2>Rules that hold throughout</h2>
 *
 * <p>Every worker must build the same training ops and run them in the same order. Where a method
 * says that every worker must call it, it may wait for the others.
 *
 * <p>A bad argument is an {@link IllegalArgumentException}, and a call at the wrong time an {@link
 * IllegalStateException}. A failure of the job is a {@link
 * io.flotilla.transport.GroupFailureException}, which names the rank and the cause. Code that runs
 * the graph reports that as a {@code TensorFlowException}, and {@link
 * io.flotilla.Worker#run(io.flotilla.Worker.Body)} turns it back. Nothing is null unless it is
 * marked so.
 *
 * <p>Packages with {@code internal} in their names may change in any release.
 */
@NullMarked
package io.flotilla;

import org.jspecify.annotations.NullMarked;
