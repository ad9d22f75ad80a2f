import "uplot/dist/uPlot.min.css";
import "./styles/theme.css";
import "./styles/frame.css";
import "./styles/parts.css";
import "./styles/incidents.css";
import { render } from "preact";
import { App } from "./app.tsx";

render(<App />, document.body);
