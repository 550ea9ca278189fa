/** The parts of a training loop that need no optimizer: its steps, figures and progress line. */
@NullMarked
package io.flotilla.internal.loop;

import org.jspecify.annotations.NullMarked;
