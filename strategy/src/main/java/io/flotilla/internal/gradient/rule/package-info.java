/**
 * The gradient of each op, with one class for each family of ops.
 *
 * <p>In the rules, {@code x} is an input of the op, {@code y} is an output, and {@code dy} is the
 * gradient of the loss by that output. The gradient by a complex tensor is that by its real part
 * plus i times that by its imaginary part, so a rule multiplies by the conjugate of a derivative.
 * Where an op has a kink or a tie, its rule chooses as TensorFlow does in Python.
 *
 * <p>A rule reads lengths when it runs, since a session accepts a feed of another shape than its
 * placeholder declares. It uses static shapes only to leave work out.
 */
@NullMarked
package io.flotilla.internal.gradient.rule;

import org.jspecify.annotations.NullMarked;
