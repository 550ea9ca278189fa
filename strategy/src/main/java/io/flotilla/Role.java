package io.flotilla;

/**
 * What a variable is for, which decides what a round does with it. Each variable gets its role when
 * the training op is built, and one log line counts them. {@link Trainable#roles} lists them, and a
 * builder's {@code role} overrules one:
 *
 * <pre>{@code
 * Variable<TFloat32> seen = tf.withName("seen").variable(tf.constant(0f));
 * LocalMomentum optimizer = LocalMomentum.builder(graph).role(Role.METRIC, seen).build();
 * Op train = optimizer.minimize(loss);
 * System.out.println(optimizer.roles());
 * }</pre>
 *
 * <p>Strings, and variables that are made after the training op, are left alone.
 *
 * <h2>How a role is found</h2>
 *
 * <p>Your word counts first, then the lists that Keras writes into a SavedModel, and then the flow
 * of data through calls, branches and loops. Names answer only two questions, when nothing else
 * does, and a warning then says so:
 *
 * <ul>
 *   <li>A sum that reaches no weight, in a graph with no serving signature, is a metric if its name
 *       ends in {@code total}, {@code count}, {@code true_positives} or the like.
 *   <li>A loaded {@code moving_mean} or {@code moving_variance} that nothing updates is not
 *       trained. If Keras lists it as trainable, its layer must also divide by the variance's root.
 * </ul>
 *
 * <p>A variable that stays unclear is a {@link #STATISTIC}, and a warning names it. The state of a
 * stateful RNN is one: make it {@link #PRIVATE}. A role that the variable's type or the step
 * contradicts is refused with an {@link IllegalArgumentException}.
 *
 * <p>Keras 3 may export several handles of one weight. They are one variable, which is listed under
 * the handle that the signatures use, such as {@code dense/kernel_1}. {@code freezeMatching} also
 * takes Keras's name for it, {@code dense/kernel}. Saves leave out the other handles.
 */
public enum Role {
  /**
   * The forward pass reads it, and the step updates it from a gradient. It is averaged, and all
   * options apply. Only weights take outer momentum.
   */
  WEIGHT,
  /**
   * The optimizer keeps it from step to step, as it does momentum, and the forward pass does not
   * read it. Keras's moving average of a weight is one. The momentum rule applies, and like a
   * weight it may be rounded on the wire.
   */
  SLOT,
  /**
   * The model writes it with no gradient, as batch norm does its moving mean. It is averaged in
   * full precision, and keeps what the model adds while an overlapped round travels. If it has no
   * negative value, as a variance has none, a value that such a round would make negative takes the
   * less of itself and the mean.
   */
  STATISTIC,
  /**
   * It is a learning rate, a loss scale, or another number that the program stores. It stays as it
   * was written, also in {@code synchronize}. A worker that rejoins receives it.
   */
  SETTING,
  /** It adds up gradients until a step uses them, whichever op or run clears it. It is not sent. */
  ACCUMULATOR,
  /**
   * It counts what its own worker has seen, and reaches no weight. It is not sent, and {@link
   * Worker#total} adds it up.
   */
  METRIC,
  /**
   * It is an integer vector that the model advances, and that seeds a random op. It is not sent.
   * Every rank but 0 adds an offset to it when the session is initialized, so workers draw
   * different dropout masks. {@link Checkpoints} gives each rank its own back, whereas {@code
   * Session.restore} of one file on all ranks gives them all that file's.
   *
   * <p>A random op that keeps its state in its kernel, as those of tf-keras do, has no such
   * variable. It starts anew after a restore, and draws the same numbers on all workers if it has a
   * seed. The log names such ops.
   */
  RANDOM_STATE,
  /**
   * It is any other integer or boolean, such as a global step, and is not averaged. If some op
   * updates it and it has at most 4,096 elements, it goes to a worker that rejoins or takes
   * another's restored state.
   */
  COUNTER,
  /**
   * Nothing updates it, and it gets no gradient or was passed to {@code freeze}. It starts equal on
   * all workers, and is not sent after that.
   */
  FROZEN,
  /**
   * It was passed to {@code keepPrivate}, or is a slot of such a weight. Each worker trains its
   * own, which is never sent.
   */
  PRIVATE
}
