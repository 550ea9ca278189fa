/**
 * The momentum update as one TensorFlow op, in its two forms. With a variable x, its buffer u, a
 * gradient g, a rate &gamma; and a momentum &beta;, both first set u &larr; &beta;u + g. Then:
 *
 * <ul>
 *   <li>{@link io.flotilla.ops.PolyakUpdate}, the heavy ball, sets x &larr; x &minus; &gamma;u.
 *   <li>{@link io.flotilla.ops.NesterovUpdate} looks ahead, and sets x &larr; x &minus;
 *       &gamma;(&beta;u + g).
 * </ul>
 *
 * <p>Most programs want {@code io.flotilla.LocalMomentum} instead, which builds these ops for a
 * whole model and averages the workers. Use them directly to write a training step of your own.
 * They are local: they send nothing, and need no worker.
 *
 * <p>The packages under {@code internal} hold the exchange op, and may change in any release.
 */
@NullMarked
package io.flotilla.ops;

import org.jspecify.annotations.NullMarked;
