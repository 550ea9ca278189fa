/** Starts and watches the workers of a job on one machine. */
@NullMarked
package io.flotilla.cli.launch;

import org.jspecify.annotations.NullMarked;
