package io.flotilla;

import java.util.Map;
import org.tensorflow.Operand;
import org.tensorflow.Session;

/**
 * Something whose steps train a model on several workers: an optimizer, or a model's own step. It
 * has what a training loop needs to ask, and {@link Checkpoints}, {@link SavedModels}, {@link
 * Sampler} and {@link Trainer} take any of them.
 *
 * <pre>{@code
 * Trainable trainable = optimizer;
 * while (trainable.step(session) < steps && !trainable.shouldStop(session)) {
 *   session.run(train);
 * }
 * trainable.synchronize(session);
 * }</pre>
 *
 * <h2>Threading and failures</h2>
 *
 * <p>Call its methods between steps, on the thread that runs them. Only {@link #requestStop} is
 * meant for any thread.
 *
 * <p>Until an optimizer has a training op, every method but {@link #worker} throws an {@link
 * IllegalStateException}. A session of another graph is an {@link IllegalArgumentException}. If the
 * job fails during {@link #synchronize}, that throws a {@code TensorFlowException} that names the
 * rank and the cause.
 */
public sealed interface Trainable permits LocalOptimizer, LocalStep {
  /** Returns the worker on which it runs. */
  Worker worker();

  /**
   * Returns the role of each variable of the graph, sorted by name. Flotilla's own bookkeeping is
   * left out, and a variable that has several handles is listed under the one that the model reads.
   * The builder's {@code role} overrules one.
   *
   * @throws IllegalStateException if an optimizer has no training op yet
   */
  Map<String, Role> roles();

  /**
   * Has {@link #synchronize} also average variables that were made after the training op, such as
   * moving averages of the weights. Every worker must name the same ones.
   */
  void alsoAverage(Operand<?>... variables);

  /**
   * Leaves every worker with the exact average of all, and with the largest of their step counts.
   * Call it on every worker before evaluating the model. It first applies any round that is under
   * way, and then averages in full precision, whatever the strategy's options.
   *
   * <p>It is a barrier: a worker that comes early waits, while those with more to do go on with
   * their rounds among themselves. A worker that has taken no step since the start, or since the
   * last call, gets the average but does not count in it.
   */
  void synchronize(Session session);

  /**
   * Returns the number of steps taken. A checkpoint carries it, and a worker that starts behind the
   * others has theirs after its first step; so a loop that may be resumed should count by it.
   *
   * <p>In an elastic job whose graph has several training ops, this is also where newcomers are let
   * in. Every worker must then call it between the turns of its loop.
   */
  long step(Session session);

  /**
   * Asks all workers to end this training, as for early stopping. Any one worker may call it, from
   * any thread. {@link #shouldStop} then turns true on all of them at one step.
   */
  void requestStop();

  /**
   * Returns whether to end the training loop now, because a worker has called {@link #requestStop},
   * or has had a signal after {@link Worker#stopOnSignal}. Call it between steps, on every worker.
   * They all stop at the same step, so they can then save one checkpoint.
   *
   * @throws IllegalStateException if the job fails while the workers agree on that step
   */
  boolean shouldStop(Session session);
}
