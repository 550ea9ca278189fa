/** The flotilla command. Its flags keep working in later releases, but its classes may change. */
@NullMarked
package io.flotilla.cli;

import org.jspecify.annotations.NullMarked;
