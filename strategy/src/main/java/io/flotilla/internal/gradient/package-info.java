/**
 * Builds gradients, also where TensorFlow's own C++ library cannot.
 *
 * <p>A call outputs nothing that its gradient needs, so its body is copied into the graph. Loops
 * and branches are copied too, and the copy of a loop records its turns.
 *
 * <p>A session never sees a change to an op that it already has. So {@code Takeover} makes only
 * changes that are right either way, or has the step check them. The ops after a loaded call take a
 * choice between its output and the copy's. Grappler settles that for the copy, unless the output
 * is fed, which {@code Feeds} looks after.
 */
@NullMarked
package io.flotilla.internal.gradient;

import org.jspecify.annotations.NullMarked;
