/** Turns a directory of run logs into one page. */
@NullMarked
package io.flotilla.samples.report;

import org.jspecify.annotations.NullMarked;
