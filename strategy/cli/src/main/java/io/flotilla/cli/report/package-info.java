/** Turns a directory of run logs into one page. */
@NullMarked
package io.flotilla.cli.report;

import org.jspecify.annotations.NullMarked;
