/** Runs the workers of a job as processes of this machine. */
@NullMarked
package io.flotilla.samples.launch;

import org.jspecify.annotations.NullMarked;
