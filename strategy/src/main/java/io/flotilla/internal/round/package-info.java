/** Rounds: the part of the graph that says when and on what, and the Java that then runs. */
@NullMarked
package io.flotilla.internal.round;

import org.jspecify.annotations.NullMarked;
