/** Starts more of this program. */
@NullMarked
package io.flotilla.samples.launch;

import org.jspecify.annotations.NullMarked;
