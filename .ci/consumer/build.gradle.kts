// A user's project, built by Gradle. docs/using.md shows its repositories and dependencies.
plugins {
    application
}

repositories {
    mavenLocal { content { includeGroup("io.flotilla") } }
    mavenCentral()
}

dependencies {
    implementation("io.flotilla:flotilla-strategy:0.2.0")
    runtimeOnly("org.tensorflow:tensorflow-core-native:1.1.0:linux-x86_64")
}

application {
    mainClass = "Consumer"
}
