//! VRL's `parse_json`, changed to keep the digits of long ids, as parsing an event does.

use vrl::{compiler::prelude::*, stdlib::ParseJson};

use super::numbers;

#[derive(Debug)]
pub(super) struct ExactParseJson;

impl Function for ExactParseJson {
    fn identifier(&self) -> &'static str {
        ParseJson.identifier()
    }

    fn description(&self) -> &'static str {
        ParseJson.description()
    }

    fn category(&self) -> &'static str {
        ParseJson.category()
    }

    fn return_kind(&self) -> u16 {
        ParseJson.return_kind()
    }

    fn parameters(&self) -> &'static [Parameter] {
        ParseJson.parameters()
    }

    fn examples(&self) -> &'static [Example] {
        ParseJson.examples()
    }

    fn compile(
        &self,
        state: &TypeState,
        context: &mut FunctionCompileContext,
        arguments: ArgumentList,
    ) -> Compiled {
        let has_options =
            ["max_depth", "lossy"].iter().any(|name| arguments.optional(name).is_some());
        let text = arguments.required("value");
        let builtin = ParseJson.compile(state, context, arguments)?;
        Ok(if has_options {
            builtin
        } else {
            ParseJsonCall { text, type_def: builtin.type_def(state) }.as_expr()
        })
    }
}

#[derive(Clone, Debug)]
struct ParseJsonCall {
    text: Box<dyn Expression>,
    type_def: TypeDef,
}

impl FunctionExpression for ParseJsonCall {
    fn resolve(&self, context: &mut Context) -> Resolved {
        let text = self.text.resolve(context)?;
        let text = text.try_bytes_utf8_lossy()?;
        let json = text.trim_start_matches('\u{feff}').trim_ascii();
        let mut value =
            serde_json::from_str(json).map_err(|error| format!("unable to parse json: {error}"))?;
        if numbers::any_lossy(json) {
            numbers::substitute_lossy(&mut value, json);
        }
        Ok(value)
    }

    fn type_def(&self, _: &TypeState) -> TypeDef {
        self.type_def.clone()
    }
}
