/** The {@code flotilla} command. Its flags are a promise; its classes are not. */
@NullMarked
package io.flotilla.samples;

import org.jspecify.annotations.NullMarked;
